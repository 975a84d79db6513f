"""From the records of jobs to tables, files and a page."""
