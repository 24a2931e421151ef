//! Which proxy the environment asks for, read as curl reads it.

use std::net::IpAddr;

use ipnet::IpNet;
use ureq::http::Uri;
use ureq::{Proxy, ProxyProtocol};

/// The proxy for `uri`, given a way to read a variable. No error quotes one: it may hold a password.
pub(super) fn choose(
    uri: &Uri,
    variable: impl Fn(&str) -> Option<String>,
) -> Result<Option<Proxy>, String> {
    let first = |name: &str| {
        let mut spellings = [name.to_owned(), name.to_uppercase()].into_iter();
        spellings.find_map(|name| Some((variable(&name).filter(|it| !it.is_empty())?, name)))
    };
    let host = bare_host(uri).trim_end_matches('.').to_lowercase();
    let is_secure = uri.scheme_str() == Some("https");
    let port = uri.port_u16().unwrap_or(if is_secure { 443 } else { 80 });
    let exceptions = first("no_proxy").unwrap_or_default().0.to_lowercase();
    if is_loopback(uri) || exceptions.split([',', ' ']).any(|it| exempts(it, &host, port)) {
        return Ok(None);
    }
    let of_scheme = first(if is_secure { "https_proxy" } else { "http_proxy" });
    let Some((text, name)) = of_scheme.or_else(|| first("all_proxy")) else { return Ok(None) };
    let proxy = Proxy::new(text.trim()).map_err(|_| format!("{name} is not a proxy's URL"))?;
    match proxy.protocol() {
        ProxyProtocol::Http | ProxyProtocol::Https => Ok(Some(proxy)),
        _ => Err(format!(
            "{name} names a SOCKS proxy, which cannot be used; name an HTTP proxy, or list {host} in NO_PROXY"
        )),
    }
}

pub(super) fn is_loopback(uri: &Uri) -> bool {
    let host = bare_host(uri);
    host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
}

fn bare_host(uri: &Uri) -> &str {
    uri.host().unwrap_or_default().trim_matches(['[', ']'])
}

/// Whether an entry of `NO_PROXY` is `*`, the host, a domain above it or a network around it.
fn exempts(entry: &str, host: &str, port: u16) -> bool {
    let is_address = entry.parse::<IpAddr>().is_ok();
    let entry = entry.strip_suffix(&format!(":{port}")).filter(|_| !is_address).unwrap_or(entry);
    let name = entry.trim_start_matches("*.").trim_matches(['.', '[', ']']);
    match host.parse::<IpAddr>() {
        _ if entry == "*" => true,
        Ok(address) => {
            name.parse() == Ok(address) || name.parse().is_ok_and(|it: IpNet| it.contains(&address))
        }
        Err(_) => {
            host.strip_suffix(name).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(url: &str, variables: &[(&str, &str)]) -> Result<Option<String>, String> {
        let variable = |name: &str| Some(variables.iter().find(|it| it.0 == name)?.1.to_owned());
        Ok(choose(&url.parse().unwrap(), variable)?.map(|proxy| proxy.host().to_owned()))
    }

    #[test]
    fn each_scheme_has_its_own_variable() {
        let secure = [("HTTPS_PROXY", "http://secure:3128"), ("http_proxy", "")];
        assert_eq!(chosen("https://a", &secure), Ok(Some("secure".into())));
        assert_eq!(chosen("http://a", &secure), Ok(None));
        assert_eq!(chosen("https://[::1]:9090", &secure), Ok(None));
        let both = [("ALL_PROXY", "all:3128"), ("HTTP_PROXY", "upper"), ("http_proxy", "lower")];
        assert_eq!(chosen("http://a", &both), Ok(Some("lower".into())));
        assert_eq!(chosen("https://a", &both), Ok(Some("all".into())));
        let refusal = chosen("http://a", &[("all_proxy", "socks5://me:s3cret@b")]).unwrap_err();
        assert!(refusal.contains("SOCKS") && !refusal.contains("s3cret"), "{refusal}");
    }

    #[test]
    fn exceptions_take_spaces_ports_domains_and_networks() {
        let is_direct = |url, list| {
            chosen(url, &[("http_proxy", "proxy"), ("NO_PROXY", list)]).unwrap().is_none()
        };
        for list in ["*", "x, example.org", ".example.org", "*.Example.org", "a.example.org:9090"] {
            assert!(is_direct("http://a.example.org:9090", list), "{list}");
        }
        for list in ["", ",", "ample.org", "a.example.org:80", "10.0.0.0/8"] {
            assert!(!is_direct("http://a.example.org:9090", list), "{list}");
        }
        assert!(is_direct("http://10.1.2.3", "10.0.0.0/8") && !is_direct("http://10.1.2.3", "2.3"));
        assert!(
            is_direct("http://[fd00::80]", "fd00::80") && is_direct("http://[fd00::1]", "fd00::/8")
        );
    }
}
