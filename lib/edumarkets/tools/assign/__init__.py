"""A round of admissions: from an office's sheets to offers, waiting lists and an audit."""

from edumarkets.tools.assign.round import Round, run_round
from edumarkets.tools.assign.rules import Rules, read_rules

__all__ = ["Round", "Rules", "read_rules", "run_round"]
