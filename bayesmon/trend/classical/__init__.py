"""The moving linear tests and the smoothed bootstrap test that Anganuzzi (1993) compares."""
