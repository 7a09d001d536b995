//! The client for requests that no client waits on: imports and the command line. Unlike the forwarding
//! client it speaks TLS and can follow redirects.

use std::io;
use std::time::Duration;

use reqwest::redirect::Policy;

/// It never uses a proxy from the environment.
pub(crate) async fn side_client(time_limit: Duration, max_redirects: usize) -> io::Result<reqwest::Client> {
    // Building reads the system's root certificates from disk.
    let building = tokio::task::spawn_blocking(move || {
        // An error means that the program has chosen a provider already.
        #[expect(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but builds in a fraction of aws-lc's time"
        )]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let builder = || {
            let agent = concat!("apix/", env!("CARGO_PKG_VERSION"));
            let redirects = if max_redirects == 0 { Policy::none() } else { Policy::limited(max_redirects) };
            reqwest::Client::builder()
                .redirect(redirects)
                .no_proxy()
                .referer(false)
                .user_agent(agent)
                .timeout(time_limit)
        };
        // A machine with no root certificates can still speak plain HTTP.
        builder().build().or_else(|_| builder().tls_certs_only([]).build())
    });
    building.await?.map_err(io::Error::other)
}
