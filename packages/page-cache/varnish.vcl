# Varnish in front of an app that uses x-cache. It needs the xkey module, from varnish-modules.
# Set the backend and the purgers. The built-in VCL runs after each part, and passes every
# request that has a cookie or Authorization.
vcl 4.1;

import std;
import xkey;

backend default {
    .host = "127.0.0.1";
    .port = "3000";
}

# Every machine that writes: the app's servers, its workers, and wherever the x-cache command runs.
acl purgers {
    "127.0.0.1";
    "::1";
}

sub vcl_recv {
    if (req.method == "PURGE") {
        # Varnish has added the client's address. With a second one, the client is a proxy, such as a TLS terminator.
        if (client.ip !~ purgers || req.http.X-Forwarded-For ~ ",") {
            return (synth(403));
        }
        set req.http.xkey-purged = xkey.purge(req.http.xkey);
        return (synth(200));
    }
}

sub vcl_synth {
    if (req.method == "PURGE" && resp.status == 200) {
        set resp.http.xkey-purged = req.http.xkey-purged;
        return (deliver);
    }
}

sub vcl_backend_response {
    if (beresp.http.xkey && beresp.http.Surrogate-Control ~ "^max-age=\d+$") {
        set beresp.ttl = std.duration(regsub(beresp.http.Surrogate-Control, "max-age=", "") + "s", 0s);
        set beresp.grace = 0s;
        set beresp.keep = 0s;
    } else if (beresp.http.Cache-Control !~ "(?i)max-?age" && !beresp.http.Expires) {
        # Varnish would keep this for its default two minutes, and nothing would purge it.
        set beresp.ttl = 0s;
    }
}

sub vcl_deliver {
    unset resp.http.xkey;
    unset resp.http.Surrogate-Control;
}
