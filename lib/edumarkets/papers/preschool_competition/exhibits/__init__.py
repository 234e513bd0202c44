"""The chapter's tables, figures and scorecard."""
