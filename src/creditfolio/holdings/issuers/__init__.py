"""Step 6: bonds become issuers."""
