//! Accepts connections, with or without TLS, and drains them at shutdown.

use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use hyper::Request;
use hyper::body::{Frame, Incoming, SizeHint};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio_rustls::TlsAcceptor;

use super::connections::{Connection, Connections, Slot};
use super::{App, front};

pub const BACKLOG: u32 = 1024;
/// The request line and all headers. Past it, hyper answers 431.
pub(super) const MAX_HEAD_BYTES: usize = 64 * 1024;
/// How long a request's head may take to arrive. This also closes idle connections.
const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const DRAIN_TIMEOUT: Duration = Duration::from_secs(20);
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

pub fn bind(address: SocketAddr) -> std::io::Result<TcpSocket> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    Ok(socket)
}

/// Serves until `stop`, and then until the requests in progress are answered.
pub async fn serve(
    app: Arc<App>,
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    max_connections: usize,
    stop: impl Future<Output = ()>,
) {
    let mut stop = pin!(stop);
    let mut connections = Connections::new(max_connections);

    loop {
        let accepted = tokio::select! {
            accepted = accept(&listener, &mut connections) => accepted,
            () = &mut stop => break,
        };
        match accepted {
            Ok((stream, peer, slot)) => {
                tokio::spawn(serve_connection(app.clone(), stream, peer, tls.clone(), slot));
            }
            Err(cause) => {
                // This is usually the limit on open files, so wait for connections to close.
                tracing::error!(%cause, "a connection cannot be accepted");
                tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            }
        }
    }

    drop(listener);
    if tokio::time::timeout(DRAIN_TIMEOUT, connections.drain()).await.is_err() {
        tracing::warn!("some requests were cut off");
    }
}

/// Accepts before it makes room, so that an idle connection is closed only for one that has arrived.
async fn accept(listener: &TcpListener, connections: &mut Connections) -> std::io::Result<(TcpStream, IpAddr, Slot)> {
    let (stream, peer) = listener.accept().await?;
    let slot = connections.admit().await;
    Ok((stream, peer.ip(), slot))
}

/// A connection that fails or is too slow affects only its own client, so its errors are not logged.
async fn serve_connection(app: Arc<App>, stream: TcpStream, peer: IpAddr, tls: Option<TlsAcceptor>, slot: Slot) {
    let _ = stream.set_nodelay(true);
    let Some(tls) = tls else {
        serve_requests(app, stream, peer, &slot.connection).await;
        return;
    };

    let handshake = tokio::select! {
        handshake = tokio::time::timeout(HANDSHAKE_TIMEOUT, tls.accept(stream)) => handshake,
        () = slot.connection.asked_to_close() => return,
    };
    if let Ok(Ok(stream)) = handshake {
        Box::pin(serve_requests(app, stream, peer, &slot.connection)).await;
    }
}

async fn serve_requests<S>(app: Arc<App>, stream: S, peer: IpAddr, connection: &Arc<Connection>)
where
    S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    let tracked = connection.clone();
    let service = service_fn(move |request: Request<Incoming>| {
        let app = app.clone();
        let connection = tracked.clone();
        let request = request.map(|body| WatchedBody::wrap(body, &connection));
        async move {
            let response = front::answer(app, peer, request).await;
            connection.request_answered();
            Ok::<_, Infallible>(response)
        }
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT).max_buf_size(MAX_HEAD_BYTES);
    let mut serving = pin!(http.serve_connection(TokioIo::new(stream), service));

    loop {
        tokio::select! {
            // A request that has already arrived is read first, and so is answered.
            biased;
            _ = serving.as_mut() => return,
            () = connection.asked_to_close() => {}
        }
        if connection.may_be_dropped() {
            return;
        }
        // Hyper closes at once between two requests, and otherwise after the reply.
        serving.as_mut().graceful_shutdown();
    }
}

/// A request's body. Until it has arrived its connection counts as idle, so that withholding it keeps no slot.
struct WatchedBody {
    body: Incoming,
    connection: Arc<Connection>,
}

impl WatchedBody {
    fn wrap(body: Incoming, connection: &Arc<Connection>) -> Body {
        if body.is_end_stream() {
            connection.request_began();
            return Body::new(body);
        }
        connection.head_arrived();
        Body::new(Self { body, connection: connection.clone() })
    }
}

impl HttpBody for WatchedBody {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        if frame.is_none() || self.body.is_end_stream() {
            self.connection.request_began();
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
