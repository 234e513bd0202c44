from edumarkets.runner.cli import main

main()
