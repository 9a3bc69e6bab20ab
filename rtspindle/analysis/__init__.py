"""The offline methods of four papers."""
