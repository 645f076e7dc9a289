apiVersion: v1
kind: Service
metadata:
  name: howdah
spec:
  selector:
    app.kubernetes.io/name: howdah
  ports:
    - name: http
      port: 9464
      targetPort: http
