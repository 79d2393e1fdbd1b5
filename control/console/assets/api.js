// The token lives as long as the tab, and goes only into a header.

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (value) => sessionStorage.setItem("token", value),
  forget: () => sessionStorage.removeItem("token"),
};

export async function api(path, body) {
  const response = await fetch(`api/v1/${path}`, {
    method: body ? "POST" : "GET",
    headers: { Authorization: `Bearer ${token.get().replace(/[^ -~]/g, "?")}` },
    body: body && JSON.stringify(body),
  }).catch(() => {
    throw new Error("The console does not answer. Check that it runs, with: tollgate status");
  });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error), { status: response.status });
  return answer;
}
