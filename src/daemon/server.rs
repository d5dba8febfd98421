//! The listener: TLS, and limits against slow or many clients.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::{Shared, routes};

/// With the requests to upstream, this stays under the usual limit of 1,024 open files.
const MAX_CONNECTIONS: usize = 400;
/// For the TLS handshake, and again for the request.
const TIME_TO_ASK: Duration = Duration::from_secs(5);
/// A connection serves one request, so this one limit also ends a client that reads slowly.
const TIME_TO_FINISH: Duration = Duration::from_secs(60);

pub async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    let router = routes::router(shared.clone());
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(place) = places.clone().acquire_owned().await {
        let stream = match listener.accept().await {
            Ok((stream, _)) => stream,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(250)).await;
                continue;
            }
        };
        stream.set_nodelay(true).ok();
        let (router, tls) = (router.clone(), shared.tls());
        tokio::spawn(timeout(TIME_TO_FINISH, async move {
            let _place = place;
            match tls {
                None => answer(stream, router).await,
                Some(tls) => match timeout(TIME_TO_ASK, tls.accept(stream)).await {
                    Ok(Ok(stream)) => answer(stream, router).await,
                    _ => tracing::debug!("a client did not complete the TLS handshake"),
                },
            }
        }));
    }
}

async fn answer(stream: impl AsyncRead + AsyncWrite + Unpin, router: Router) {
    let connection = hyper::server::conn::http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(TIME_TO_ASK)
        .max_buf_size(64 * 1024)
        .keep_alive(false)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router));
    if let Err(error) = connection.await {
        tracing::debug!(%error, "a connection ended early");
    }
}
