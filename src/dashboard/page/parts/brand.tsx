export function Brand() {
  return (
    <span class="brand">
      <img src="dashboard/icon.svg" alt="" width={28} height={28} />
      Quorate
    </span>
  );
}
