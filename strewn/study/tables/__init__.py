"""Users' files, however they were saved: text in any common encoding, CSV and .xlsx."""
