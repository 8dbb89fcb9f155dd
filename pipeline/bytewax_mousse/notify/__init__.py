"""`mousse notify`: a `page_store` follows the incidents, and each destination is kept in step."""
