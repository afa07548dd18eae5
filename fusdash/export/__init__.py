"""What users take away: figures for print, tables, arrays, the report and the command to run it again."""
