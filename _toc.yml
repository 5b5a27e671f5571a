format: jb-book
root: book/index
parts:
  - caption: Chapters
    numbered: 2
    chapters:
      - file: book/market
      - file: book/ach
      - file: book/dcmdc
      - file: book/recessions
      - file: book/hawkes
      - file: book/scar
      - file: book/race
      - file: book/yours
  - caption: Reference
    chapters:
      - file: data/README
      - file: book/reference/files
      - file: book/reference/commands
      - file: book/reference/api
      - file: book/reference/bibliography
