"""The arguments that several jobs take, checked and read: options, scans, masks and points."""
