//! Plain HTTP through a proxy, as RFC 9112 has it: the request goes to the proxy, with the whole
//! URL in its first line. ureq would ask for a tunnel, which Squid allows only to port 443.

use ureq::Error;
use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{Buffers, ConnectionDetails, Connector, NextTimeout, Transport};

/// The proxy's address. The connection must be used for one request only.
#[derive(Clone)]
pub(super) struct Forward(pub Uri);

impl std::fmt::Debug for Forward {
    /// The address may hold a password.
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("Forward(..)")
    }
}

impl Resolver for Forward {
    fn resolve(
        &self,
        _: &Uri,
        config: &Config,
        timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, Error> {
        DefaultResolver::default().resolve(&self.0, config, timeout)
    }
}

impl<T: Transport> Connector<T> for Forward {
    type Out = Forwarded<T>;

    fn connect(
        &self,
        details: &ConnectionDetails<'_>,
        socket: Option<T>,
    ) -> Result<Option<Self::Out>, Error> {
        let port = details.uri.port().map(|port| format!(":{port}")).unwrap_or_default();
        let origin = Some(format!("http://{}{port}", details.uri.host().unwrap_or_default()));
        Ok(socket.map(|socket| Forwarded { socket, origin }))
    }
}

#[derive(Debug)]
pub(super) struct Forwarded<T> {
    socket: T,
    /// What is to go before the path, until the first line has been sent.
    origin: Option<String>,
}

impl<T: Transport> Transport for Forwarded<T> {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.socket.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        let Some(origin) = self.origin.take() else {
            return self.socket.transmit_output(amount, timeout);
        };
        let output = self.buffers().output();
        let path = memchr::memchr(b'/', &output[..amount]).unwrap_or(amount);
        let request = [&output[..path], origin.as_bytes(), &output[path..amount]].concat();
        for piece in request.chunks(output.len()) {
            self.buffers().output()[..piece.len()].copy_from_slice(piece);
            self.socket.transmit_output(piece.len(), timeout)?;
        }
        Ok(())
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.socket.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        self.socket.is_open()
    }
}
