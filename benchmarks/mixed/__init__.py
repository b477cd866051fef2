"""Seeded problems that mix structures, terms and misfits, on which the plan races its rivals."""
