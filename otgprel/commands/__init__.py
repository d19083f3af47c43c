"""The `otgprel` command. It only reads, and loads OpenTURNS for a report alone."""
