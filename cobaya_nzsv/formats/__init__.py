"""What other codes read and write: twopoint, SACC, qp, weight tables and modes."""
