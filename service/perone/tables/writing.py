from perone.tables.names import spreadsheet_text as spreadsheet_text  # FORWARDER
