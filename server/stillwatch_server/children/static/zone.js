// Suggest the browser's own time zone.
document.getElementById("field-tz").value ||= Intl.DateTimeFormat().resolvedOptions().timeZone;
