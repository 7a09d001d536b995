//! Starting and stopping a gateway.

use std::net::{SocketAddr, TcpListener};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::assemble::{self, Blueprint};
use super::connection::{Acceptor, Terms};
use super::data::DataFolder;
use super::public;
use super::thread::RuntimeThread;
use crate::admin::{Admin, Token};
use crate::config::{Config, Settings};
use crate::delivery::{Courier, Queues};
use crate::engines::{Buckets, Engine, Engines, Value};
use crate::http::Origin;
use crate::model::Findings;
use crate::registry::{Catalog, Document, Limits, Mirror, Refusal, Registry, folder};
use crate::repository::Repository;
use crate::store::{GroupCommit, Store};
use crate::upstream::{Client, Prober, Trust};

/// Why a gateway did not start. The message is written for its operator.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(String);

impl StartError {
    pub(super) fn new(reason: impl ToString) -> Self {
        Self(reason.to_string())
    }

    fn registry(refusal: Refusal) -> Self {
        Self(format!("the registry cannot be loaded\n{refusal}"))
    }
}

/// A running gateway. Dropping it closes its listeners and connections, and waits for its threads.
#[must_use = "the gateway stops when it is dropped"]
pub struct Gateway {
    address: SocketAddr,
    admin_address: SocketAddr,
    token: Token,
    // In the order in which they must end.
    _control: RuntimeThread,
    _workers: Vec<RuntimeThread>,
    _data: DataFolder,
}

impl Gateway {
    /// Prepares a gateway with the built-in engines.
    pub fn builder(settings: Settings) -> GatewayBuilder {
        GatewayBuilder { config: settings.0, engines: Engines::default(), built_in: Vec::new() }
    }

    /// Where the public listener is bound.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Where the admin listener is bound.
    pub fn admin_address(&self) -> SocketAddr {
        self.admin_address
    }

    /// The token that the admin API asks for.
    pub fn admin_token(&self) -> &str {
        self.token.reveal()
    }
}

/// A gateway that has not started yet.
#[must_use]
pub struct GatewayBuilder {
    config: Config,
    engines: Engines,
    built_in: Vec<Document>,
}

impl GatewayBuilder {
    /// Adds an engine, which registry documents can then name: `ax:engine <iri>`.
    pub fn engine(mut self, iri: impl Into<String>, engine: impl Engine) -> Self {
        self.engines.add(iri.into(), Arc::new(engine));
        self
    }

    /// Adds a function that handlers' templates can call by this name, or replaces a built-in one. An error gives 500
    /// with its text. The function runs on a worker's thread, so it must not block.
    pub fn function(
        mut self,
        name: impl Into<String>,
        function: impl Fn(&[Value]) -> Result<Value, String> + Send + Sync + 'static,
    ) -> Self {
        Arc::make_mut(&mut self.engines.functions).add(name.into(), function);
        self
    }

    /// Adds documents that count as files, unless the registry folder has one of the same name.
    pub(crate) fn built_in(self, built_in: Vec<Document>) -> Self {
        Self { built_in, ..self }
    }

    /// Binds both listeners, loads the registry, and starts serving on threads of the gateway's own.
    /// It blocks until then. The repository need not be up.
    pub fn start(self) -> Result<Gateway, StartError> {
        let Self { mut config, engines, built_in } = self;
        let catalog = read_files(&config, built_in).map_err(StartError::registry)?;
        // Bound first, so that the registry is checked against the port that `:0` turned into.
        let (listener, address) = bind(config.listen, "--listen")?;
        let (admin_listener, admin_address) = bind(config.admin_listen, "--admin-listen")?;
        (config.listen, config.admin_listen) = (address, admin_address);
        if config.public_url.is_none() && !address.ip().is_loopback() {
            tracing::warn!(
                "listening beyond loopback with no --public-url: URIs are built from whatever Host a client sends"
            );
        }
        let data = DataFolder::open(&config)?;
        let (token, (store, queue_store), spool_folder) = (data.token(&config)?, data.store()?, data.spool());
        let writer = GroupCommit::start(queue_store).map_err(StartError::new)?;
        let buckets = Buckets::new(&config, writer.clone());
        let queues = Queues::open(&config, &store, writer, data.bodies())
            .map_err(|error| StartError(format!("cannot open the queues: {error}")))?;

        let parts = Parts { config, engines, store, catalog, queues, buckets, spool_folder, token: token.clone() };
        let (control, workers) =
            RuntimeThread::start("apix-control", async move || parts.serve(listener, admin_listener).await)
                .map_err(StartError::new)?;
        Ok(Gateway { address, admin_address, token, _workers: workers?, _control: control, _data: data })
    }
}

/// All that is ready before any thread starts.
struct Parts {
    config: Config,
    engines: Engines,
    store: Store,
    catalog: Catalog,
    queues: Queues,
    buckets: Buckets,
    spool_folder: PathBuf,
    token: Token,
}

impl Parts {
    /// Runs on the control thread, and returns the others.
    async fn serve(self, listener: TcpListener, admin_listener: TcpListener) -> Result<Vec<RuntimeThread>, StartError> {
        let Self { config, engines, store, catalog, queues, buckets, spool_folder, token } = self;
        let trust = Trust::new(&config).map_err(StartError::new)?;
        let registry =
            Registry::open(&config, engines, store, trust.clone(), catalog).await.map_err(StartError::registry)?;
        let (registry, fedora, client) = (Arc::new(registry), assemble::fedora(&config)?, Client::new(trust.clone()));
        let repository = || Repository::new(fedora.clone(), client.clone());
        let mirror = Arc::new(Mirror::new(&config));
        if mirror.is_followed {
            tokio::spawn(mirror.clone().follow(registry.clone(), repository()));
        }
        let admin = Arc::new(Admin {
            registry: registry.clone(),
            queues: Arc::new(queues),
            buckets,
            has_been_ready: false.into(),
            token,
            config: config.clone(),
            mirror: mirror.clone(),
            repository: repository(),
        });
        let (blueprint, terms) = (Blueprint::new(admin.clone(), fedora, trust, spool_folder), Terms::new(&config));
        let count = config.workers.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
        let workers = (0..count).map(|number| public::start_worker(number, blueprint.clone(), terms));
        let (mut threads, inboxes) = workers.collect::<Result<(Vec<_>, Vec<_>), _>>().map_err(StartError::new)?;
        threads.push(start_delivery(blueprint).map_err(StartError::new)?);

        if mirror.is_followed {
            mirror.refresh().await;
        }
        tokio::spawn(admin.clone().keep_house());
        tokio::spawn(registry.clone().expire_leases());
        tokio::spawn(probe_instances(
            registry,
            Prober { client, credentials: config.service_auth.clone() },
            config.health_interval.0,
        ));
        tokio::spawn(public::deal(Acceptor::new(listener, terms).map_err(StartError::new)?, inboxes));
        // Probes would fill the log; changes to the registry are logged where they are made.
        let terms = Terms { access_log: false, ..terms };
        tokio::spawn(Acceptor::new(admin_listener, terms).map_err(StartError::new)?.serve_here(admin, terms));
        let Config { listen, admin_listen, repository, .. } = config;
        tracing::info!(%listen, %admin_listen, %repository, "serving");
        Ok(threads)
    }
}

async fn probe_instances(registry: Arc<Registry>, prober: Prober, interval: Duration) {
    let prober = Arc::new(prober);
    loop {
        registry
            .snapshot()
            .services
            .iter()
            .flat_map(|service| &service.all)
            .for_each(|instance| prober.attend(instance));
        tokio::time::sleep(interval).await;
    }
}

/// Deliveries and setups have a thread of their own, so that they take no time from clients.
fn start_delivery(blueprint: Blueprint) -> std::io::Result<RuntimeThread> {
    let starting = RuntimeThread::start("apix-delivery", async move || {
        let config = &blueprint.admin.config;
        let origin = config.public_origin().unwrap_or_else(|| Origin::localhost(config.listen.port()));
        let pipeline = Arc::new(blueprint.pipeline());
        let courier: Arc<dyn Courier> = pipeline.clone();
        pipeline.queues.start(Arc::downgrade(&courier));
        tokio::spawn(pipeline.clone().forget_closed_transactions());
        // The courier refers to the queues, so it is these tasks that own it and not they.
        tokio::spawn(pipeline.run_setups(origin));
    });
    starting.map(|(thread, ())| thread)
}

fn read_files(config: &Config, built_in: Vec<Document>) -> Result<Catalog, Refusal> {
    let (mut catalog, mut findings) = (Catalog::default(), Findings::default());
    if let Some(path) = &config.registry {
        folder::read(path, Limits::new(config), &mut catalog, &mut findings);
    }
    if findings.has_errors() {
        return Err(Refusal::Invalid(findings));
    }
    findings.0.iter().for_each(|warning| tracing::warn!("{warning}"));
    for document in built_in {
        if catalog.get(&document.id).is_none() {
            catalog.insert(Arc::new(document));
        }
    }
    Ok(catalog)
}

fn bind(address: SocketAddr, flag: &str) -> Result<(TcpListener, SocketAddr), StartError> {
    let bound =
        TcpListener::bind(address).and_then(|listener| listener.local_addr().map(|address| (listener, address)));
    bound
        .map_err(|error| StartError(format!("cannot listen on {address}: {error}; choose another address with {flag}")))
}
