document.querySelector("#call").addEventListener("click", async () => {
  const issued = await (await fetch("/private/token", {method: "POST"})).json();
  const me = await fetch("/api/me", {headers: {Authorization: `Bearer ${issued.access_token}`}});
  const answer = document.querySelector("#answer");
  answer.textContent = `${me.status} ${await me.text()}`;
  answer.hidden = false;
});
