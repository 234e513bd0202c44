title: Markets for Child Care and Schools
author: The edumarkets developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, benchmarks, lib, tests]

# `edumarkets build` executes the notebooks itself. These settings serve `jupyter-book build .`,
# whose own cache would miss edits to the library.
execute:
  execute_notebooks: force
  timeout: -1
  stderr_output: remove

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

html:
  home_page_in_navbar: true
  use_multitoc_numbering: false  # Pages have no numbers, and it would hold Sphinx to one core.

sphinx:
  extra_extensions: [sphinx.ext.autodoc, sphinx.ext.napoleon, sphinx-mathjax-offline]
  config:
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_context: {default_mode: auto}
    html_title: Markets for Child Care and Schools
    myst_heading_anchors: 3
    nb_merge_streams: true
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_ivar: true
    napoleon_use_param: false
    default_role: literal
