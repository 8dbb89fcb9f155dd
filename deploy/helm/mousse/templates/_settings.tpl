{{/* The value of `.key` in the TOML of `settings`, as text. A list is joined by commas. */}}
{{- define "mousse.setting" -}}
{{- $found := fromToml .root.Values.settings -}}
{{- with $found.Error }}{{ fail (printf "settings is not valid TOML: %s" .) }}{{ end -}}
{{- range splitList "." .key }}{{ $found = ternary $found dict (kindIs "map" $found) }}{{ $found = get $found . }}{{ end -}}
{{- join "," $found -}}
{{- end }}

{{/* A setting that the values give as `.value`, or `settings` does. Variables override the file. */}}
{{- define "mousse.either" -}}
{{- $ours := join "," .value -}}
{{- $theirs := include "mousse.setting" . -}}
{{- if and $ours $theirs (ne $ours $theirs) -}}
{{- fail (printf "%s is %s in the values, but %s in settings: give it once" .key $ours $theirs) -}}
{{- end -}}
{{- $ours | default $theirs -}}
{{- end }}

{{- define "mousse.prefix" -}}
{{- include "mousse.either" (dict "root" . "key" "name" "value" .Values.name) | default .Release.Name -}}
{{- end }}

{{- define "mousse.variables" -}}
{{- range $variable, $value := . }}
{{- if $value }}
- name: MOUSSE_{{ $variable }}
  value: {{ quote $value }}
{{- end }}
{{- end }}
{{- end }}
