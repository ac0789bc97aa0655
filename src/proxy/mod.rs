//! One request, through its phases.

mod access;
mod body;
mod cgi;
mod challenge;
mod connection;
mod exchange;
mod forward;
mod pages;
mod passwords;
mod redirect;
mod request;
mod response;
mod tunnel;
mod variables;

use std::rc::Rc;
use std::sync::Arc;

use arc_swap::ArcSwap;
use http::{Request, Response};
use tokio_util::task::TaskTracker;

use body::Content;
pub use body::ResponseBody;
pub use connection::{Connection, Proxied};
use exchange::Exchange;
use forward::Attempts;
use pages::Refusal;

use crate::certs::Challenges;
use crate::model::{Action, Step};
use crate::observe::AccessLog;
use crate::routing::{RouteMatch, RouteTable, find_route};
use crate::upstream::{Pools, Upload, Upstream, WaitingRoom};

/// What requests read. It is replaced whole, and never changed.
#[derive(Default)]
pub struct Routes {
    pub table: Arc<RouteTable>,
    /// One for each of the table's upstream specs.
    pub upstreams: Vec<Arc<Upstream>>,
}

/// What all workers share.
pub struct Shared {
    pub routes: ArcSwap<Routes>,
    pub challenges: Arc<Challenges>,
    pub waiting_room: Arc<WaitingRoom>,
    pub trust_downstream: bool,
    pub html: std::path::PathBuf,
    pub webroot_for_unknown_hosts: bool,
}

/// What one worker has to itself.
pub struct Context {
    pub shared: Arc<Shared>,
    pub pools: Rc<Pools>,
    pub access_log: Option<AccessLog>,
    pub passwords: passwords::PasswordChecker,
    /// Connections and tunnels, which shutdown waits for.
    pub tasks: TaskTracker,
}

/// The request gets no response: its connection or stream is to be closed.
#[derive(Debug, thiserror::Error)]
#[error("closed without a response")]
pub struct HangUp;

type Reply = Response<Content>;

/// Why a pass through the phases ended without the route's own reply.
enum Stop {
    /// An earlier phase has the answer, such as a redirect.
    Answer(Box<Reply>),
    Refuse(Refusal),
    /// The request has waited, or its backend failed. It starts over on the routes as they are
    /// now, because a successor may have other rules.
    Again,
}

pub async fn handle(connection: Rc<Connection>, request: Request<Upload>) -> Result<Response<ResponseBody>, HangUp> {
    let mut exchange = Exchange::begin(connection, request);
    let mut attempts = Attempts::default();
    let reply = loop {
        match phases(&mut exchange, &mut attempts).await {
            Ok(reply) => break reply,
            Err(Stop::Answer(reply)) => break *reply,
            Err(Stop::Refuse(refusal)) => break pages::refusal(&exchange, refusal),
            Err(Stop::Again) => {}
        }
    };
    response::finish(exchange, reply)
}

async fn phases(exchange: &mut Exchange, attempts: &mut Attempts) -> Result<Reply, Stop> {
    exchange.understand()?;
    challenge::answer_ours(exchange)?;

    let routes = exchange.context().shared.routes.load();
    let site = exchange.find_site(&routes.table)?;
    challenge::answer_from_webroot(exchange, site.as_deref()).await?;
    let site = site.ok_or(Refusal::UnknownHost)?;
    exchange.connection.check_made_for(&site, exchange)?;
    access::check_certificate(exchange, &site)?;
    redirect::to_https(exchange, &site)?;

    access::check_open(&site.rules)?;
    run(exchange, &site.steps)?;
    let route = match find_route(&site.routes, exchange.path())? {
        RouteMatch::Found(route) => route.clone(),
        RouteMatch::AddSlash => return Ok(redirect::add_slash(exchange)),
        RouteMatch::None => return Err(Refusal::NotFound.into()),
    };
    exchange.rules = route.rules.clone();
    access::check_open(&route.rules)?;
    access::check_size(exchange, &route.rules)?;
    run(exchange, &route.steps)?;
    access::check_visitor(exchange, &route.rules).await?;

    match &route.action {
        Action::Redirect(target) => Ok(redirect::elsewhere(exchange, target)),
        Action::Return(answer) => Ok(pages::configured(exchange, answer)),
        Action::Describe(facts) => Ok(pages::debug(exchange, facts)),
        Action::Forward(target) => {
            let upstream = routes.upstreams[target.upstream.0].clone();
            // A request that waits must not keep a whole old table alive.
            drop(routes);
            forward::attempt(exchange, &route.path, target, &upstream, attempts).await
        }
    }
}

fn run(exchange: &Exchange, steps: &[Step]) -> Result<(), Stop> {
    match steps.first() {
        Some(Step::Return(answer)) => Err(pages::configured(exchange, answer).into()),
        None => Ok(()),
    }
}

impl From<Refusal> for Stop {
    fn from(refusal: Refusal) -> Self {
        Self::Refuse(refusal)
    }
}

impl From<Reply> for Stop {
    fn from(reply: Reply) -> Self {
        Self::Answer(Box::new(reply))
    }
}

impl From<crate::routing::Undecided> for Stop {
    fn from(_: crate::routing::Undecided) -> Self {
        Refusal::Internal.into()
    }
}
