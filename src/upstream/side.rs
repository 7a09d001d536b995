//! The client for requests that are off the request path: imports, the loader and the command line. Unlike the
//! forwarding client it can follow redirects.

use std::io;
use std::time::Duration;

use reqwest::ClientBuilder;
use reqwest::redirect::Policy;

use super::Trust;

/// It never uses a proxy from the environment, and follows no redirect unless it is told to.
pub(crate) async fn side_client(trust: &Trust, time_limit: Duration) -> io::Result<ClientBuilder> {
    Ok(reqwest::Client::builder()
        .tls_backend_preconfigured(rustls::ClientConfig::clone(&*trust.client_config().await?))
        .redirect(Policy::none())
        .no_proxy()
        .referer(false)
        .user_agent(concat!("apix/", env!("CARGO_PKG_VERSION")))
        .timeout(time_limit))
}
