{{ include "smcp-sidecar.objects" .Subcharts.smcp }}
