"""Figures, reports, exports and scores."""
