"""`mousse demo`: a simulated `scenario` is sent to the real `service`, and a `scorecard` kept."""
