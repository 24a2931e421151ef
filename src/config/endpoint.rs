//! The address of another server, and the secrets and certificates that go with it. Neither type
//! can print a secret.

use std::fmt;
use std::io::Read;
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use percent_encoding::percent_decode_str;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use subtle::ConstantTimeEq;
use ureq::Proxy;
use ureq::http::Uri;

use super::{ConfigError, proxy};

/// An HTTP or HTTPS address. It shows as its scheme, host and port alone, because chat services
/// put their token in the path, and others in the query or before the host.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Endpoint {
    uri: Uri,
    proxy: Option<Proxy>,
}

impl Endpoint {
    pub(super) fn parse(flag: &str, text: &str) -> Result<Self, ConfigError> {
        let port = if flag == "prometheus" { 9090 } else { 9093 };
        let wrong = |what| ConfigError(format!("--{flag} {what}, as in http://127.0.0.1:{port}"));
        let uri: Uri = text.trim().parse().map_err(|_| wrong("must be a URL"))?;
        if !matches!(uri.scheme_str(), Some("http" | "https")) {
            return Err(wrong("must start with http:// or https://"));
        }
        let (Some(authority), Some(host)) = (uri.authority(), uri.host()) else {
            return Err(wrong("must name a host"));
        };
        // A password with a bare slash in it ends up here, as a port that is no number.
        let has_port = !authority.as_str().ends_with(host);
        if host.is_empty() || has_port && uri.port_u16().is_none() {
            return Err(wrong("must have a valid host and port"));
        }
        let proxy = proxy::choose(&uri, |name| std::env::var(name).ok());
        Ok(Self { uri, proxy: proxy.map_err(|why| ConfigError(format!("--{flag}: {why}")))? })
    }

    /// The same address with `suffix` at the end of its path, of which it may have some already.
    pub(super) fn ending_in(mut self, suffix: &str) -> Self {
        let path = self.uri.path().trim_end_matches('/');
        let starts = Path::new(suffix).ancestors().filter_map(Path::to_str);
        // `/api` alone may well be a path prefix.
        let base = starts.take(2).find_map(|it| path.strip_suffix(it)).unwrap_or(path);
        let query = self.uri.query().map(|query| format!("?{query}")).unwrap_or_default();
        let mut parts = self.uri.clone().into_parts();
        parts.path_and_query = format!("{base}{suffix}{query}").parse().ok();
        self.uri = Uri::from_parts(parts).unwrap_or(self.uri);
        self
    }

    /// The whole address: for the request, never for a message.
    pub(crate) fn reveal(&self) -> &Uri {
        &self.uri
    }

    pub(crate) fn proxy(&self) -> Option<&Proxy> {
        self.proxy.as_ref()
    }

    /// The user and password before the host, if there are any.
    pub(crate) fn login(&self) -> Option<Credentials> {
        let (login, _) = self.uri.authority()?.as_str().rsplit_once('@')?;
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let [user, password] =
            [user, password].map(|it| percent_decode_str(it).decode_utf8_lossy());
        Some(Credentials::basic(&user, &password))
    }

    pub(crate) fn is_loopback(&self) -> bool {
        proxy::is_loopback(&self.uri)
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scheme, host) = (self.uri.scheme_str(), self.uri.host());
        write!(out, "{}://{}", scheme.unwrap_or_default(), host.unwrap_or_default())?;
        self.uri.port_u16().map_or(Ok(()), |port| write!(out, ":{port}"))
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

/// The value of an `Authorization` header.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Credentials(String);

impl Credentials {
    pub(crate) fn basic(user: &str, password: &str) -> Self {
        Self(format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{password}"))))
    }

    pub(super) fn read(flag: &str, path: &Path) -> Result<Self, ConfigError> {
        let wrong = |why: &str| ConfigError(format!("--{flag} {}: {why}", path.display()));
        let bytes = read_small(path, 16 << 10).map_err(|why| wrong(&why))?;
        let text = str::from_utf8(&bytes).map_err(|_| wrong("the file must be UTF-8 text"))?;
        Self::parse(text).map_err(wrong)
    }

    fn parse(text: &str) -> Result<Self, &'static str> {
        let line = text.trim_start_matches('\u{feff}').trim();
        if line.is_empty() || line.contains(char::is_control) {
            return Err("the file must hold one line: a token, or user:password");
        }
        let first_word = line.split(' ').next().unwrap_or_default();
        let header = if let Some((user, _)) = first_word.split_once(':') {
            if first_word.eq_ignore_ascii_case("authorization:") {
                return Self::parse(&line[first_word.len()..]);
            }
            Self::basic(user, &line[user.len() + 1..]).0
        } else if first_word == line {
            format!("Bearer {line}")
        } else {
            line.to_owned()
        };
        if header.is_ascii() { Ok(Self(header)) } else { Err("a token must be ASCII") }
    }

    /// Whether an `Authorization` header has them. A browser sends no token, so one also counts as
    /// the password of any user.
    pub(crate) fn are_in(&self, header: &str) -> bool {
        let is_same = |ours: &str, given: &[u8]| bool::from(ours.as_bytes().ct_eq(given));
        let (Some((scheme, secret)), Some((their_scheme, given))) =
            (self.0.split_once(' '), header.split_once(' '))
        else {
            return false;
        };
        if scheme.eq_ignore_ascii_case(their_scheme) {
            return is_same(secret, given.trim().as_bytes());
        }
        let login = BASE64_STANDARD.decode(given.trim()).unwrap_or_default();
        let password = login.splitn(2, |&byte| byte == b':').nth(1);
        scheme == "Bearer" && password.is_some_and(|password| is_same(secret, password))
    }

    /// For the request, never for a message.
    pub(crate) fn reveal(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Credentials(..)")
    }
}

/// The certificates to trust; none stands for the system's.
pub(super) fn read_roots(
    flag: &str,
    path: Option<&Path>,
) -> Result<Vec<CertificateDer<'static>>, ConfigError> {
    let Some(path) = path else { return Ok(Vec::new()) };
    let wrong = |why: &str| ConfigError(format!("--{flag} {}: {why}", path.display()));
    let pem = read_small(path, 4 << 20).map_err(|why| wrong(&why))?;
    let pem = pem.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&pem);
    let roots: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem).collect();
    let roots = roots.map_err(|_| wrong("the PEM text is damaged"))?;
    match rustls::RootCertStore::empty().add_parsable_certificates(roots.iter().cloned()) {
        (0, _) => Err(wrong("no certificate found; expected -----BEGIN CERTIFICATE-----")),
        _ => Ok(roots),
    }
}

pub(super) fn read_small(path: &Path, limit: usize) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| error.to_string())?;
    if bytes.len() > limit {
        return Err(format!("the file is longer than {} KiB", limit >> 10));
    }
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_never_shows_its_secrets() {
        let endpoint = Endpoint::parse("webhook", "https://me:s3cret@example.org:8/s3cret?s3cret");
        assert_eq!(format!("{:?}", endpoint.unwrap()), "https://example.org:8");
        for wrong in ["s3cret", "ftp://h/s3cret", "http://me:s3cret/x@h", "http://h/s3cret x"] {
            let message = Endpoint::parse("webhook", wrong).unwrap_err().0;
            assert!(!message.contains("s3cret"), "{message}");
        }
    }

    #[test]
    fn a_suffix_is_added_once() {
        for given in ["http://h/am?q", "http://h/am/?q", "http://h/am/api?q"] {
            let endpoint = Endpoint::parse("alertmanager", given).unwrap().ending_in("/api");
            assert_eq!(endpoint.reveal(), "http://h/am/api?q");
        }
    }

    #[test]
    fn a_password_in_an_address_is_percent_decoded() {
        let login = |url| Endpoint::parse("webhook", url).unwrap().login();
        assert_eq!(login("http://me:a%40b%2F@localhost"), Some(Credentials::basic("me", "a@b/")));
        assert_eq!(login("http://localhost/a@b"), None);
    }

    #[test]
    fn credentials_are_read_as_people_write_them() {
        for (file, header) in [
            ("abc\n", "Bearer abc"),
            ("\u{feff}abc \r\n\r\n", "Bearer abc"),
            ("Aladdin:open sesame\n", "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="),
            ("Bearer a:b", "Bearer a:b"),
            ("Authorization: GenieKey abc", "GenieKey abc"),
        ] {
            assert_eq!(Credentials::parse(file).unwrap().reveal(), header);
        }
        for wrong in ["", "\n", "user\npassword", "tökén"] {
            assert!(Credentials::parse(wrong).is_err(), "{wrong:?}");
        }
    }
}
