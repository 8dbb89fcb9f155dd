"""`mousse notify`: a `ledger` follows the incidents, and each destination is kept in step."""
