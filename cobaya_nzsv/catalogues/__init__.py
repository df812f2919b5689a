"""From a user's table to fluxes, redshifts and a ledger of rows."""
