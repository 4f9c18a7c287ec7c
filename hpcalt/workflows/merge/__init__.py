"""`hpcalt merge`: several finished runs as one."""
