from edumarkets.report.tables import escape_latex


def test_greek_uses_only_commands_that_latex_has():
    assert escape_latex("τλΩοΑ") == r"$\tau$$\lambda$$\Omega$$o$A"
