//! The listener: one request a connection, and a limit on everything.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout, timeout_at};

use super::Site;
use super::response::{Response, refusal};

const MOST_CONNECTIONS: usize = 32;
const LONGEST_HEAD: usize = 8 << 10;
const MOST_HEADERS: usize = 64;
const LONGEST_BODY: usize = 1 << 10;
/// For the whole request to arrive, however slowly it drips; and again for the response to leave.
const PATIENCE: Duration = Duration::from_secs(5);

/// Binds `address`, and answers in the background for as long as the process lives.
pub(in crate::daemon) fn serve(address: SocketAddr, site: Arc<Site>) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .thread_name("request")
        .enable_all()
        .build()?;
    let listener = runtime.block_on(TcpListener::bind(address)).map_err(|error| {
        io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"))
    })?;
    site.open_status_socket();
    log::info!("listening on http://{}", listener.local_addr()?);
    let listen = move || runtime.block_on(accept(listener, site));
    std::thread::Builder::new().name("listen".into()).spawn(listen).map(drop)
}

async fn accept(listener: TcpListener, site: Arc<Site>) {
    let mut open = VecDeque::<JoinHandle<_>>::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors, most likely: asking again at once would spin.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        // The oldest makes way, so that idle connections cannot lock a health check out.
        open.retain(|connection| !connection.is_finished());
        open.drain(..open.len().saturating_sub(MOST_CONNECTIONS - 1)).for_each(|it| it.abort());
        // Whatever goes wrong with one connection, its client sees it closed.
        open.push_back(tokio::spawn(converse(stream, Arc::clone(&site))));
        // In a burst, a connection must get its turn before it is the oldest.
        tokio::task::yield_now().await;
    }
}

async fn converse(mut stream: TcpStream, site: Arc<Site>) -> io::Result<()> {
    let (deadline, mut reply) = (Instant::now() + PATIENCE, Vec::new());
    // The reply is gathered first, so that writing it has a time limit of its own.
    let buffered = TokioIo::new(tokio::io::join(&mut stream, &mut reply));
    let service = service_fn(|request| respond(request, deadline, Arc::clone(&site)));
    // To a request that it cannot read, hyper has written the right refusal by now.
    let _ = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(PATIENCE)
        .max_buf_size(LONGEST_HEAD)
        .max_headers(MOST_HEADERS)
        .keep_alive(false)
        .half_close(true)
        .title_case_headers(true)
        .serve_connection(buffered, service)
        .await;
    // Probes that ask in HTTP/1.0 match this version, as RFC 9110 has a server give its highest.
    if let Some(version) = reply.first_chunk_mut() {
        *version = *b"HTTP/1.1";
    }
    timeout(PATIENCE, stream.write_all(&reply)).await??;
    stream.shutdown().await?;
    // Closing with bytes unread resets the connection, and the client could miss the reply.
    let mut rest = stream.take(16 * LONGEST_HEAD as u64);
    timeout_at(deadline, tokio::io::copy(&mut rest, &mut tokio::io::sink())).await?.map(drop)
}

async fn respond(
    request: Request<Incoming>,
    deadline: Instant,
    site: Arc<Site>,
) -> Result<Response, Infallible> {
    let (head, body) = request.into_parts();
    let form = timeout_at(deadline, Limited::new(body, LONGEST_BODY).collect());
    let form = if head.method == hyper::Method::POST { Some(form.await) } else { None };
    Ok(match form {
        None => site.route(head, Vec::new()).await,
        Some(Ok(Ok(form))) => site.route(head, form.to_bytes().into()).await,
        Some(Ok(Err(_))) => refusal(StatusCode::PAYLOAD_TOO_LARGE, ""),
        Some(Err(_)) => refusal(StatusCode::REQUEST_TIMEOUT, ""),
    })
}
