# Every flag of `stringwatch run` can be set here. The SASL password goes in a Secret named stringwatch.
apiVersion: v1
kind: ConfigMap
metadata:
  name: stringwatch
data:
  STRINGWATCH_BROKER: kafka:9092
  STRINGWATCH_HTTP: 0.0.0.0:9470
  STRINGWATCH_MAX_STRINGS: "40000"  # for each pod: raise its memory limit with it
  STRINGWATCH_PARTITIONS: "12"
---
# The fleet page and /api/incidents. It has no login, so put one in front before you expose it.
apiVersion: v1
kind: Service
metadata:
  name: stringwatch
spec:
  selector: {app: stringwatch, role: incidents}
  ports:
    - {name: http, port: 80, targetPort: http}
