apiVersion: apps/v1
kind: Deployment
metadata:
  name: stringwatch-incidents
spec:
  selector:
    matchLabels: {app: stringwatch, role: incidents}
  template:
    metadata:
      labels: {app: stringwatch, role: incidents}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9470"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # they would set STRINGWATCH_* variables of their own
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      initContainers:
        # The cache must be writable, and the volume would hide the image's models and compiled loops.
        - name: cache
          image: stringwatch:0.1.0
          command: [cp, -R, /cache/., /writable]
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: cache, mountPath: /writable}
      containers:
        - name: worker
          image: stringwatch:0.1.0
          args: [run, --role, "incidents"]
          envFrom:
            - configMapRef: {name: stringwatch}
            - secretRef: {name: stringwatch, optional: true}
          ports:
            - {name: http, containerPort: 9470}
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            initialDelaySeconds: 30
            periodSeconds: 20
            timeoutSeconds: 5
          resources:
            requests: {cpu: "500m", memory: 512Mi}
            limits: {memory: 4Gi}
          securityContext: {allowPrivilegeEscalation: false, readOnlyRootFilesystem: true, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: cache, mountPath: /cache}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
# It needs prometheus-adapter, or the like, to offer stringwatch_lag_messages as a pod metric.
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: stringwatch-incidents
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: stringwatch-incidents}
  minReplicas: 1
  maxReplicas: 12  # one a partition
  metrics:
    - type: Pods
      pods:
        metric: {name: stringwatch_lag_messages}
        target: {type: AverageValue, averageValue: "20000"}
  behavior:
    scaleDown:
      # Lag is 0 whenever there are enough workers, so shrink slowly.
      stabilizationWindowSeconds: 1800
      policies: [{type: Pods, value: 1, periodSeconds: 1800}]
