"""What is done without a daemon: replay, changes to a record, assessments, checks and the report."""
