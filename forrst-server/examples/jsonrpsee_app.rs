//! A jsonrpsee server with its own methods and API keys gains operations, which belong to its users.
//!
//! ```sh
//! cargo run --example jsonrpsee_app
//! ```

use forrst_server::{
    Caller, Error, ErrorCode, Function, Operation, Service, Store,
    forrst_core::{extension::Acceptance, operations::Event},
};
use jsonrpsee::{
    RpcModule,
    core::client::{ClientT, Error as ClientError, SubscriptionClientT},
    rpc_params,
    server::{HttpRequest, Server},
    ws_client::{HeaderMap, WsClient, WsClientBuilder},
};

type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

#[derive(Clone)]
struct User(&'static str);

/// What the application had before: a layer that knows its users' keys, and a module.
fn sign_in(mut request: HttpRequest) -> HttpRequest {
    let users = [("key-1", User("first")), ("key-2", User("second"))];
    let key = request.headers().get("x-api-key");
    if let Some((_, user)) = users.into_iter().find(|(known, _)| key.is_some_and(|it| it == known))
    {
        request.extensions_mut().insert(user);
    }
    request
}

fn own_methods() -> Fallible<RpcModule<()>> {
    let mut module = RpcModule::new(());
    module.register_method("whoami", |_, _, extensions| {
        extensions.get::<User>().map_or("nobody", |user| user.0)
    })?;
    Ok(module)
}

const EXPORT: Function<(), String> = Function::new("notes.export", "1.0.0");

async fn export(op: Operation, _: ()) -> Result<String, Error> {
    let caller = op.caller().ok_or_else(|| Error::new(ErrorCode::Forbidden, "whose notes?"))?;
    op.progress(0.5, "Collecting");
    Ok(format!("the notes of {}", caller.id()))
}

async fn connect(url: &str, key: &str) -> Fallible<WsClient> {
    let headers = HeaderMap::from_iter([("x-api-key".parse()?, key.parse()?)]);
    Ok(WsClientBuilder::new().set_headers(headers).build(url).await?)
}

/// Follows an operation to its end, and returns its result.
async fn follow(client: &WsClient, accepted: &Acceptance) -> Fallible<String> {
    let id = rpc_params![&accepted.operation_id];
    let mut events =
        match client.subscribe::<Event, _>("forrst.subscribe", id, "forrst.unsubscribe").await {
            Err(ClientError::Call(error)) => return Ok(format!("refused: {}", error.message())),
            events => events?,
        };
    while let Some(event) = events.next().await {
        let record = event?.operation;
        if record.status.is_final() {
            return Ok(record.result.ok_or("the export did not complete")?.parse()?);
        }
    }
    Err("the connection has closed".into())
}

/// Who the operation's owner, another user and a stranger are, and what each gets for its id.
async fn run() -> Fallible<Vec<(String, String)>> {
    let service = Service::builder("notes")
        .operation(EXPORT, export)
        .store(Store::memory())
        // The application's layer has done the checking. This only names the user that it found.
        .authenticate(async |head| match head.extensions.get::<User>() {
            Some(user) => Ok(Caller::new(user.0)),
            None => Err(Error::new(ErrorCode::Unauthorized, "sign in first")),
        })
        .start()
        .await?;
    let mut module = own_methods()?;
    module.merge(service.rpc_module())?;
    let layers = tower::ServiceBuilder::new().map_request(sign_in).layer(service.rpc_layer());
    let server = Server::builder().set_http_middleware(layers).build("127.0.0.1:0").await?;
    let url = format!("ws://{}", server.local_addr()?);
    let server = server.start(module);

    let accepted = connect(&url, "key-1").await?.request(EXPORT.name(), rpc_params![]).await?;
    let mut answers = Vec::new();
    for key in ["key-1", "key-2", "made-up"] {
        let client = connect(&url, key).await?;
        let name = client.request("whoami", rpc_params![]).await?;
        answers.push((name, follow(&client, &accepted).await?));
    }
    // In this order, subscribers get the results of what drains.
    service.shutdown().await;
    server.stop()?;
    server.stopped().await;
    Ok(answers)
}

#[tokio::main]
async fn main() -> Fallible<()> {
    for (name, answer) in run().await? {
        println!("{name}: {answer}");
    }
    Ok(())
}

#[tokio::test]
async fn the_old_methods_stay_and_only_its_owner_follows_an_operation() {
    let (names, answers): (Vec<_>, Vec<_>) = run().await.unwrap().into_iter().unzip();
    assert_eq!(names, ["first", "second", "nobody"]);
    assert_eq!(answers[0], "the notes of first");
    assert!(answers[1].starts_with("refused: no such operation"), "{}", answers[1]);
    assert_eq!(answers[2], "refused: sign in first");
}
