"""Results as terminal text, an HTML page, a workbook or a CSV file."""
