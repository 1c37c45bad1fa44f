"""Children: adding one, their devices, their records, and the family's rights."""
