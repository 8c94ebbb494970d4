//! An axum application with its own sessions and routes gains operations, which belong to its users.
//!
//! ```sh
//! cargo run --example axum_app
//! ```

use std::{collections::HashMap, sync::Arc};

use axum::{
    Extension, Json, Router,
    extract::{Request, State},
    middleware::{self, Next},
    response::Response,
    routing::post,
};
use forrst_client::Client;
use forrst_server::{Caller, Error, ErrorCode, Function, Operation, OperationId, Service, Store};
use http::StatusCode;
use tokio::{net::TcpListener, sync::oneshot};

type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

#[derive(Clone)]
struct User {
    name: String,
}

/// What the application had before: its data, and the layer below that signs users in.
struct Database {
    sessions: HashMap<&'static str, &'static str>,
    notes: Vec<(&'static str, &'static str)>,
}

async fn sign_in(
    State(db): State<Arc<Database>>,
    mut request: Request,
    next: Next,
) -> Result<Response, StatusCode> {
    let session = request.headers().get("x-session").and_then(|value| value.to_str().ok());
    let name = session.and_then(|it| db.sessions.get(it)).ok_or(StatusCode::UNAUTHORIZED)?;
    request.extensions_mut().insert(User { name: name.to_string() });
    Ok(next.run(request).await)
}

const EXPORT: Function<(), Vec<String>> = Function::new("notes.export", "1.0.0");

/// The handler runs after the request has gone, perhaps on another node. Its caller is stored with it.
async fn export(op: Operation<Arc<Database>>, _: ()) -> Result<Vec<String>, Error> {
    let caller = op.caller().ok_or_else(|| Error::new(ErrorCode::Forbidden, "whose notes?"))?;
    let own = op.state().notes.iter().filter(|(author, _)| *author == caller.id());
    Ok(own.map(|(_, text)| text.to_string()).collect())
}

/// One of the application's own routes can start an operation too, on behalf of its user.
async fn start_export(
    State(service): State<Service>,
    Extension(user): Extension<User>,
) -> Result<(StatusCode, Json<OperationId>), StatusCode> {
    let id = service.submit(EXPORT, &()).caller(Caller::new(user.name)).await;
    Ok((StatusCode::ACCEPTED, Json(id.map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?)))
}

async fn application(db: Arc<Database>) -> Fallible<(Router, Service)> {
    let service = Service::builder("notes")
        .state(db.clone())
        .operation(EXPORT, export)
        .store(Store::memory())
        // The layer has done the checking. This only names the user that it found.
        .authenticate(async |head| match head.extensions.get::<User>() {
            Some(user) => Ok(Caller::new(&user.name)),
            None => Err(Error::new(ErrorCode::Unauthorized, "sign in first")),
        })
        .start()
        .await?;
    let router = Router::new()
        .route("/exports", post(start_export))
        .merge(service.router())
        .layer(middleware::from_fn_with_state(db, sign_in))
        .with_state(service.clone());
    Ok((router, service))
}

/// What the operation's owner, another user and a stranger each get for its id.
async fn run() -> Fallible<Vec<Result<Vec<String>, forrst_client::Error>>> {
    let db = Database {
        sessions: HashMap::from([("session-1", "first"), ("session-2", "second")]),
        notes: vec![("first", "Buy milk"), ("second", "Water the plants")],
    };
    let (router, service) = application(Arc::new(db)).await?;
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let base = format!("http://{}", listener.local_addr()?);
    let (stop, signal) = oneshot::channel::<()>();
    // The service drains while the server still answers. That ends the event streams too, for which
    // axum would wait for ever.
    let serving = axum::serve(listener, router).with_graceful_shutdown(async move {
        let _ = signal.await;
        service.shutdown().await;
    });
    let serving = tokio::spawn(serving.into_future());

    let start = reqwest::Client::builder().no_proxy().build()?.post(format!("{base}/exports"));
    let accepted = start.header("x-session", "session-1").send().await?.error_for_status()?;
    let id: OperationId = serde_json::from_slice(&accepted.bytes().await?)?;

    let mut answers = Vec::new();
    for session in ["session-1", "session-2", "made-up"] {
        let client = Client::builder(format!("{base}/forrst")).header("x-session", session);
        answers.push(client.build()?.attach(EXPORT, &id).wait().await);
    }
    drop(stop);
    serving.await??;
    Ok(answers)
}

#[tokio::main]
async fn main() -> Fallible<()> {
    for (who, answer) in ["the owner", "another user", "a stranger"].iter().zip(run().await?) {
        match answer {
            Ok(notes) => println!("{who} gets {notes:?}"),
            Err(error) => println!("{who} is refused: {error}"),
        }
    }
    Ok(())
}

#[tokio::test]
async fn only_the_user_who_started_an_operation_reaches_it() {
    let [owner, other, stranger] = run().await.unwrap().try_into().unwrap();
    assert_eq!(owner.unwrap(), ["Buy milk"]);
    assert_eq!(other.unwrap_err().code(), Some(&ErrorCode::AsyncOperationNotFound));
    assert_eq!(stranger.unwrap_err().http_status(), Some(401));
}
