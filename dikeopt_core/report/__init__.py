"""What people read: the HTML report, the workbook, and the summary in Prefect's UI."""
