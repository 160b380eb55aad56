"""From a file's bytes to columns of text, dates and numbers, whatever they are of."""
