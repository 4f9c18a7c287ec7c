"""From paths to edited, corrected heights. Every job reads its altimetry through here."""
