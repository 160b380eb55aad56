"""The filter, the smoothers, the nested filter and PMMH."""
