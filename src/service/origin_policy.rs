//! Keeps the pages of other sites from using a server through its users' browsers. `access` applies it to requests.
//!
//! Such a page either sends its own `Origin`, or points its host name at the server's address (DNS rebinding), which
//! shows in `Host`.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, Uri, header};

/// The host names and origins that a browser's request may have.
pub struct OriginPolicy {
    /// The names that browsers may use, besides addresses and localhost.
    pub allowed_hosts: Vec<String>,
    /// Whether the server listens on loopback only. Any other server cannot know its own names, so it accepts all while
    /// `allowed_hosts` is empty.
    pub is_loopback_only: bool,
}

impl OriginPolicy {
    fn allows_host(&self, host: &str) -> bool {
        self.allowed_hosts.iter().any(|name| name.eq_ignore_ascii_case(host))
    }

    /// Why a request is refused, or `None` if it is allowed. A program other than a browser may use any host name.
    pub fn rejection_reason(&self, uri: &Uri, headers: &HeaderMap) -> Option<&'static str> {
        let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or("?").to_ascii_lowercase());
        let host = uri.authority().map(|authority| authority.as_str().to_ascii_lowercase()).or(text("host"));
        let host_name =
            |authority: &str| authority.parse::<Authority>().map_or("?".to_owned(), |parsed| parsed.host().to_owned());
        let is_browser =
            [header::ORIGIN.as_str(), "referer", "sec-fetch-site"].iter().any(|&name| headers.contains_key(name))
                || text("user-agent").is_some_and(|agent| agent.starts_with("mozilla/"));
        let is_allowed = |host_name: String| {
            host_name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
                || host_name.rsplit('.').next() == Some("localhost")
                || self.allows_host(&host_name)
                || (!self.is_loopback_only && self.allowed_hosts.is_empty())
        };
        if is_browser && !host.as_deref().map(host_name).is_none_or(is_allowed) {
            return Some("browsers may not reach this server by that name; its operator can add it with --allow-host");
        }
        // Only searches are refused here, so that a link from another site can still open the search page.
        if uri.path().starts_with("/v1/search") && text("sec-fetch-site").as_deref() == Some("cross-site") {
            return Some("another site's page may not search here");
        }
        let origin = text("origin")?;
        let origin = origin.split_once("://").map_or("?", |(_, authority)| authority);
        // Behind a proxy, `Origin` and `Host` differ. `Sec-Fetch-Site` comes from the browser, and no page can set it.
        let is_same_origin =
            Some(origin) == host.as_deref() || text("sec-fetch-site").as_deref() == Some("same-origin");
        (!is_same_origin && !self.allows_host(&host_name(origin)))
            .then_some("another site's page may not use this server; for a proxy, see --allow-host")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_same_origin_pages_and_non_browsers_are_allowed() {
        let verdicts = |headers: &[(&'static str, &str)]| {
            let headers = HeaderMap::from_iter(
                headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())),
            );
            [(true, None), (true, Some("Lab.example")), (false, None), (false, Some("lab.example"))].map(
                |(is_loopback_only, name)| {
                    let policy =
                        OriginPolicy { allowed_hosts: Vec::from_iter(name.map(str::to_owned)), is_loopback_only };
                    u8::from(policy.rejection_reason(&Uri::from_static("/"), &headers).is_none())
                },
            )
        };
        for (host, other, want) in [
            ("127.0.0.1:5", ("origin", "http://127.0.0.1:5"), [1; 4]),
            ("[::1]:5", ("origin", "http://[::1]:5"), [1; 4]),
            ("LOCALHOST:5", ("origin", "http://localhost:5"), [1; 4]),
            ("alias:5", ("user-agent", "curl/8"), [1; 4]),
            ("localhost:5", ("origin", "http://localhost:6"), [0; 4]),
            ("localhost:5", ("origin", "null"), [0; 4]),
            ("localhost:5", ("origin", "http://other.example"), [0; 4]),
            ("localhost:5", ("origin", "https://lab.example"), [0, 1, 0, 1]),
            ("lab.example", ("origin", "https://lab.example"), [0, 1, 1, 1]),
            ("localhost.other.example", ("origin", "http://localhost.other.example"), [0, 0, 1, 0]),
            ("other.example", ("user-agent", "Mozilla/5.0"), [0, 0, 1, 0]),
        ] {
            assert_eq!(verdicts(&[("host", host), other]), want, "{host} {other:?}");
        }
        assert_eq!(
            verdicts(&[("host", "127.0.0.1"), ("origin", "https://proxy"), ("sec-fetch-site", "same-origin")]),
            [1; 4]
        );
    }
}
