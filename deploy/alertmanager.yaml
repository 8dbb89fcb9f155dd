# One notice for each group of incidents. Put your own chat and pager into the receivers.
route:
  receiver: chat
  group_by: [alertname, mousse, group]
  routes:
    - receiver: chat
      matchers: [alertname = MousseDigest]
      group_by: [alertname, mousse, until]
    - receiver: pager
      matchers: [severity = critical]
receivers:
  - name: chat
  - name: pager
