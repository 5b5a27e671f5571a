"""Tables of prices as people save them: files → rows → a layout → series → one grid."""
