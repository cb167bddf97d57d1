"""One module a kind of result: `describe(result)` lays it out as blocks."""
