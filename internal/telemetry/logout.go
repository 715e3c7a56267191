package telemetry

// LogoutNotices counts the attempts to deliver a logout token, and the notices that were given up on.
var LogoutNotices = counter("backchannel_logouts_total", "Back-channel logout tokens, by what became of them.", "result")
