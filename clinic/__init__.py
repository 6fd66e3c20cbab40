"""What a clinician uses: history, dashboard, assessments, lab. Internal: use `gaitbelt`."""
